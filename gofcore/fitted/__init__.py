"""The record of a fit, and the ways to one."""
