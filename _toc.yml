format: jb-book
root: book/index
parts:
  - caption: Start here
    chapters:
      - file: book/start
  - caption: The paper
    numbered: 1
    chapters:
      - file: book/model
      - file: book/data
      - file: book/reductions
      - file: book/wkb
      - file: book/results
  - caption: Beyond the paper
    numbered: 1
    chapters:
      - file: book/beyond
      - file: book/trips
      - file: book/sites
      - file: book/yours
  - caption: Appendices
    numbered: 1
    chapters:
      - file: book/methods
      - file: book/glossary
      - file: book/scorecard
      - file: book/accuracy
      - file: book/derivation
      - file: book/sampler
      - file: book/speed
      - file: book/files
      - file: book/api
      - file: book/bibliography
