"""The gate: does a model file decide as its run does?"""
