"""Control variates made from the drift of functions of the state."""
