# It has been checked with actionlint, and has never run. Tests that lack a program or the public data are skipped.
name: tests
on: [push, pull_request]
permissions:
  contents: read
jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    env:
      CI: ""  # with it, a test that lacks something fails
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0  # the earlier releases are tested too
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - if: runner.os == 'Linux'
        run: sudo apt-get update && sudo apt-get install -y ffmpeg poppler-utils tesseract-ocr
      - if: runner.os == 'macOS'
        run: brew install ffmpeg poppler tesseract
      - if: runner.os == 'Linux'
        run: python tools/dev.py lint
      - run: python tools/dev.py test
