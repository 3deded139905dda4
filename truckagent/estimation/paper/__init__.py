"""The paper's estimators and filters, for comparison."""
