"""Decisions made with a model: how to repair, how much to provide, where to build."""
