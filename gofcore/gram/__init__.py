"""From a fit to the statistics, and all that their null distribution needs."""
