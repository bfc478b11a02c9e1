"""Other papers' heart-rate models, rebuilt from their descriptions to compare with ours."""
