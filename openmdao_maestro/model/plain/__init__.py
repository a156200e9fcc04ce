"""The way to the model that needs only OpenMDAO's public interface, and makes no savings."""
