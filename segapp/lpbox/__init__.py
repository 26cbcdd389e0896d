"""ℓp-box ADMM for binary programs."""
