package org.elasticsearch.xpack.esql.arrow;

import org.elasticsearch.rest.ChunkedRestResponseBodyPart;

/** ES|QL links to this class, which is not published to Maven. */
public abstract class ArrowResponse implements ChunkedRestResponseBodyPart {}
