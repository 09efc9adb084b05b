"""What every model type is built from: keys, values, arithmetic on parameters, and validation errors."""
