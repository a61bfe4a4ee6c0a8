"""From a table of counts to histograms: which columns are the bins, and studies that rate them."""
