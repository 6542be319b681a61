CREATE TABLE leases1 (
    name TEXT NOT NULL, owner TEXT NOT NULL, record TEXT NOT NULL, seen_at REAL NOT NULL, PRIMARY KEY (name, owner)
  ) WITHOUT ROWID;
INSERT INTO leases1 VALUES('api','p','{"owner":"p","host":"ci 1","pid":7,"slots":2,"held":2,"serial":5,"ticket":1,"seenAt":1767225660000,"restoredAt":1767225660000}',1767225660000.0);
