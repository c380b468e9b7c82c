"""Experiments on the methods: refinement studies, comparisons, adaptivity, diagnostics and plots."""
