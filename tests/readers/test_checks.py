"""Notes about one of several inputs."""

from hdmc.readers.checks import UNLIKE_SOURCES, about_file


def test_a_doubt_about_one_file_keeps_its_headline():
    doubts = [UNLIKE_SOURCES.doubt("Odd.", headline="Kits differ."), UNLIKE_SOURCES.doubt("Odd.")]
    loud, quiet = about_file("b.csv", doubts)
    assert (loud.message, loud.code) == ("b.csv: Odd.", "unlike-sources")
    assert (loud.headline, quiet.headline) == ("In b.csv: Kits differ.", "")
