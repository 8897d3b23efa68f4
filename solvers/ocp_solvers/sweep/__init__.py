"""The forward-backward sweep: Pontryagin's conditions solved by fixed-point iteration."""
