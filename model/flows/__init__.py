"""What follows from rates and routes alone: traffic, overload and structural zeros."""
