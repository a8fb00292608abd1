"""A fit as a model file or a pickle, and back."""
