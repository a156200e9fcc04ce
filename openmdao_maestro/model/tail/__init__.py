"""The cheap components at the end of a model, which a step can be optimized through."""
