"""The paper's own form, x'Lx + b'x: reweighted from coarse to fine, or as printed."""
