site_name: edge-el
site_description: Electroluminescence inspection of solar cells and modules
site_dir: build/manual
use_directory_urls: false  # so that the built manual opens from a folder, without a server
theme:
  name: readthedocs
  highlightjs: false  # it would be loaded from another site
extra_css: [tables.css]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_labels: false
            members_order: source
            show_attribute_values: false
            show_signature_annotations: true
            filters: ["!^_"]

nav:
  - Contents: index.md
  - Get started:
      - Getting started: getting-started.md
      - Inspecting frames: inspect.md
      - Comparing before and after: compare.md
      - Kinds of defect: defect-kinds.md
      - Licences and commercial use: licences.md
  - Commission a station:
      - Commissioning checklist: commissioning.md
      - Running a station: station.md
      - Cameras: cameras.md
      - Several cameras or shots: tiles.md
      - Images and calibration: imaging.md
      - Products, grades and recipes: products.md
      - Qualifying a station: qualify.md
  - Run it day to day:
      - Review and history: review.md
      - When something breaks: reliability.md
      - Speed: performance.md
      - Upgrading: upgrade.md
  - Connect a PLC or MES:
      - Protocols and wiring: protocols.md
  - Improve the model:
      - Teaching: teach.md
      - Training: training.md
      - Models: models.md
      - Regrading saved parts: regrade.md
  - Measure more:
      - Power loss: power.md
      - Busbars and solder faults: busbars.md
      - Electrical estimates: electrical.md
      - I-V curves: iv.md
      - Thermal images: thermal.md
  - Understand it:
      - Finding the grid: layout.md
      - How a cell is judged: defects.md
      - Validation: validation.md
      - Architecture: architecture.md
  - Reference:
      - Config reference: config.md
      - Python API: api.md
      - Glossary: glossary.md
