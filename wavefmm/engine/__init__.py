"""Runs chains over tiles. It knows no component by name."""
