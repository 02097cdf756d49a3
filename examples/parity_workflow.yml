# A GitHub Actions workflow for a repository that holds run/, model.onnx and a Rimewatch wheel.
name: parity
on: [push, pull_request]
jobs:
  parity:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: {python-version: "3.11"}
      - run: pip install "$(ls wheels/rimewatch-*.whl)[train]"
      - run: rimewatch parity run model.onnx --junit parity.xml
      - uses: actions/upload-artifact@v4
        if: always()
        with: {name: parity, path: parity.xml}
