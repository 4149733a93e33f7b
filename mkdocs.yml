site_name: hdmc
# The site is read from a folder, and loads nothing from the network.
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: "*.py"
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
extra_css: [site.css]
plugins:
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            show_source: false
            show_root_heading: true
nav:
  - index.md
  - Analyse:
      [tutorial.md, from-limma.md, designs.md, inputs.md, preparation.md, report.md, warnings.md, predict.md, workflows.md]
  - Understand: [methods.md, validation.md, papers.md, glossary.md]
  - Operate: [operations.md, studies.md, monitoring.md, audit.md, prefect.md, performance.md, upgrading.md]
  - Look up and develop: [options.md, reference.md, api.md, architecture.md]
