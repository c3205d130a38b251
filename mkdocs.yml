site_name: lrdmp-jax
site_description: Differentiable epidemics on networks
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
nav:
  - Tutorial: index.md
  - A whole study: study.md
  - Guide:
      - Solving: solving.md
      - Chance: chance.md
      - Models and rates: models.md
      - Thresholds and steady states: thresholds.md
      - Sensitivity studies: sensitivity.md
      - Interventions: interventions.md
      - Fitting rates: fitting.md
      - Simulation: simulation.md
      - Plots: plots.md
      - Command line: cli.md
      - File formats: formats.md
      - Your own method: own-method.md
      - Pitfalls: pitfalls.md
      - Coming from EoN: eon.md
  - Evidence:
      - Choosing a method: choosing.md
      - The paper, reproduced: paper.md
      - Speed and memory: performance.md
  - Reference:
      - Equations: methods.md
      - Glossary: glossary.md
      - API: api.md
      - Architecture: architecture.md
      - Native loops: native.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: false
            heading_level: 3
            inherited_members: true
            members_order: source
            docstring_options: {warn_missing_types: false}
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight
  - toc: {permalink: true}
validation:
  omitted_files: warn
  anchors: warn
