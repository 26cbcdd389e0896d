"""The paper's own form."""
