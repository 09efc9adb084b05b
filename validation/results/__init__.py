"""What validations, sweeps and studies hold. Plots, reports and storage read these, and the public types add them."""
