"""SBML in and out.

Reading goes file → document (`opening`) → quantities and triggers (`reader`) → `Draft`
(`translating`). A draft gives a model, or the source of a spec (`source`). `exporting` goes the
other way, and `annotation` holds what SBML has no place for.

libsbml is optional, so `modelc.loading` checks for it before any of these modules is imported.
"""
