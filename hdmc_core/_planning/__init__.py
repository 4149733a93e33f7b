"""False-positive rates on null data, and the power of a new study."""
