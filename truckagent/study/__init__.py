"""The paper's experiments, repeated on simulated trucks. docs/how/study.md explains each."""
