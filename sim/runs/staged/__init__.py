"""A few long replications, advanced stage by stage, with intervals from their batch means."""
