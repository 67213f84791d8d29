package org.elasticsearch.xpack.kql.query;

import org.elasticsearch.index.query.QueryBuilder;

/** ES|QL links to this class, which is not published to Maven. */
public abstract class KqlQueryBuilder implements QueryBuilder {}
