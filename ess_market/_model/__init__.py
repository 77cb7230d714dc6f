"""The paper's bilevel model, declared. `bilevel` derives everything else."""
