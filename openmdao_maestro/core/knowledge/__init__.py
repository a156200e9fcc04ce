"""What is known of the model: its slopes, curvature, noise and scales."""
