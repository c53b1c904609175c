"""The model graph: components bound to a design, and the samplers that order their steps."""
