"""Where a fit runs, what it takes, and how it resumes."""
