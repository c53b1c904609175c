"""Give draws that were sampled apart the correlation that the data show, and keep their marginals."""
