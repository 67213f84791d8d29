package org.elasticsearch.dissect;

/** ES|QL links to this class, which is not published to Maven. */
public class DissectException extends RuntimeException {}
