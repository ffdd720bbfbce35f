"""Fine and Gray's model of cumulative incidence."""
