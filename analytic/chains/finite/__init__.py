"""Finite chains, alone or joined."""
