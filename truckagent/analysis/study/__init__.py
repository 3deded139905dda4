"""The paper's experiments, repeated on simulated trucks. docs/study.md explains each."""
