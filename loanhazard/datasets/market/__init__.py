"""Market history: from the publishers' layouts and plain tables to series on a monthly grid."""
