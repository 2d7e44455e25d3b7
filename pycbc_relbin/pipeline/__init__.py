"""The stages of an analysis, the diagnosis of a try, and the finished result."""
