PRAGMA journal_mode = WAL;
PRAGMA application_id = 1953002095;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE counters (
    name TEXT NOT NULL, id TEXT NOT NULL, tally TEXT NOT NULL, expires_at REAL NOT NULL, PRIMARY KEY (name, id)
  ) WITHOUT ROWID;
INSERT INTO "counters" VALUES('api','calendar:Asia/Calcutta|86400000|||||','{"counter":{"id":"calendar:Asia/Calcutta|86400000|||||","kind":"fixed","count":2,"periodMs":86400000,"size":1,"graceMs":0,"limit":"2/day,calendar=Asia/Kolkata","key":"","label":"","calendar":{"unit":"day","zone":"Asia/Calcutta","skewMs":2000}},"offsetMs":0,"seenAt":1767292199000,"used":2,"total":2,"claims":[],"until":1767292202000,"anchor":-1,"floor":1767292200000,"carried":1,"carriedUntil":1767378600000}',1767378602000.0);
CREATE TABLE starts (
    name TEXT NOT NULL, id TEXT NOT NULL, at REAL NOT NULL, cost REAL NOT NULL, copies INTEGER NOT NULL,
    PRIMARY KEY (name, id, at, cost)
  ) WITHOUT ROWID;
CREATE INDEX counters_by_expiry ON counters (expires_at);
COMMIT;
