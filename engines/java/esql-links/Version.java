package org.elasticsearch.xpack.versionfield;

/** ES|QL links to this class, which is not published to Maven. */
public final class Version {}
