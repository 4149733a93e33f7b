"""What the page and the workbook leave out, so that they are safe to send."""

import re
from pathlib import Path, PurePath

import pandas as pd

from hdmc.report.answer import Answer, Concern
from hdmc.report.results import Results
from hdmc.schemas.config import is_matrix_role
from hdmc.schemas.manifest import Job
from hdmc.storage.folders import short_names

WITHHELD = "[withheld]"
# These stages' notes of level "info" can quote any cell of the input.
READING_STAGES = ("ingest", "validate", "prepare")
_EXCLUDED = re.compile(r"(?<=--exclude )[^\s']+")
_QUOTED = re.compile(r"(?<!\w)'(.+?)'(?!\w)")


def file_names(job: Job) -> dict[str, str]:
    """Name each input without its folder. Matrices of one name keep what tells them apart."""
    names = {role: PurePath(file.path).name for role, file in job.inputs.items()}
    matrices = [role for role in names if is_matrix_role(role)]
    if len({names[role] for role in matrices}) < len(matrices):
        paths = [Path(job.inputs[role].path) for role in matrices]
        names |= dict(zip(matrices, short_names(paths), strict=True))
    return names


def _any_of(texts: set[str], edge: str) -> re.Pattern[str]:
    """Match any of the texts, the longest first, where no character of class `edge` adjoins it."""
    choices = "|".join(map(re.escape, sorted(texts, key=len, reverse=True))) or "(?!)"
    return re.compile(rf"(?<![{edge}])(?:{choices})(?![{edge}])")


class Privacy:
    """Takes the analyst's folders out of text and, with `no_sample_values`, the samples' names."""

    def __init__(self, results: Results, job: Job) -> None:
        self.hides_samples = not results.shows_samples
        self._files: dict[str, str] = {}
        for role, name in file_names(job).items():
            # A message gives a path as it was typed, which is some tail of the whole.
            parts = PurePath(job.inputs[role].path).parts
            self._files |= {str(PurePath(*parts[i:])): name for i in range(len(parts) - 1)}
        self._paths = _any_of(set(self._files), r"\w")
        self._public = _public_names(results) if self.hides_samples else set()
        names = _sample_names(results) - self._public if self.hides_samples else set()
        # Unquoted, a name that is a number or one letter cannot be told from the sentence.
        self._names = _any_of({n for n in names if len(n) > 1 and not n.isdigit()}, r"\w")

    def text(self, text: str) -> str:
        text = self._paths.sub(lambda match: self._files[match[0]], text)
        return self._names.sub(WITHHELD, text)

    def message(self, message: str) -> str:
        """Clean a note. It may quote samples that no table has, so only public names stay."""

        def quoted(match: re.Match[str]) -> str:
            is_public = match[1] in self._public or match[1].split(" vs ")[0] in self._public
            return match[0] if is_public else WITHHELD

        if self.hides_samples:
            message = _EXCLUDED.sub(WITHHELD, _QUOTED.sub(quoted, message))
        return self.text(message)

    def warning(self, warning: Concern) -> Concern:
        message, remedy = self.message(warning.message), self.message(warning.remedy)
        return warning._replace(message=message, remedy=remedy)

    def answer(self, answer: Answer) -> Answer:
        """The answer as it may be sent."""
        texts = {
            key: self.text(getattr(answer, key)) for key in ("headline", "ignored", "in_words")
        }
        lists = {
            "sentences": list(map(self.text, answer.sentences)),
            "hints": list(map(self.message, answer.hints)),
            "warnings": list(map(self.warning, answer.warnings)),
        }
        return answer.model_copy(update={**texts, **lists})

    def notes(self, notes: pd.DataFrame) -> pd.DataFrame:
        if self.hides_samples:
            notes = notes[(notes["level"] == "warning") | ~notes["stage"].isin(READING_STAGES)]
            notes = notes.drop(columns="samples")
        texts = "message", "headline", "remedy"
        return notes.assign(**{name: notes[name].map(self.message) for name in texts})


def _sample_names(results: Results) -> set[str]:
    """The ids of the samples, of the input's columns and of the subjects."""
    samples = results.table("samples")
    names = {*samples["sample"], *results.table("sample_preparation")["column"]}
    if results.store.has("source_samples"):
        names |= set(results.table("source_samples")["sample"])
    if results.subject:
        names |= set(samples[results.subject])
    return names | set(results.settings["exclude"])


def _public_names(results: Results) -> set[str]:
    """The names of groups, levels, columns, terms and features."""
    names = {*results.sizes.index, *results.table("samples").columns}
    names |= {*results.table("design")["column"], *(row.term for row in results.terms.values())}
    if results.factor:
        names |= set(results.table("samples")[results.factor])
    return names | (set(results.feature_names["feature"]) - _sample_names(results))
