"""The model graph, and the samplers that order its components' steps."""
