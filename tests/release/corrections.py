"""Numbers of a release that were wrong. Each is in CHANGELOG.md, and has a test elsewhere.

The name must still be there; only its values are no longer compared.
"""

# Why, by a glob of "release:study:file:column" in its outputs.json, or of
# "release:result.attribute" in its interface.json.
CORRECTED: dict[str, str] = {
    "v1:*:compare/components.tsv:p_holm": "a trait's test assumed that the spread is constant",
    "v2:maps:compare/maps/*": "TFCE counted nodes, not volume; see tests/models/test_clusters.py",
    "v1:fanova:*": "its two subjects were pooled as fixed effects; see tests/analyses",
}
