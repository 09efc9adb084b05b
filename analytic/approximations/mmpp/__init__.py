"""The methods `mmpp` and `mmpp-cycle`, and the departure process that they rest on."""
