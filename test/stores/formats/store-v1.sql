PRAGMA journal_mode = WAL;
PRAGMA application_id = 1953002095;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE counters (
    name TEXT NOT NULL, id TEXT NOT NULL, tally TEXT NOT NULL, expires_at REAL NOT NULL, PRIMARY KEY (name, id)
  ) WITHOUT ROWID;
INSERT INTO "counters" VALUES('api','bucket|3600000||||host|api.test','{"counter":{"id":"bucket|3600000||||host|api.test","kind":"bucket","count":1,"periodMs":3600000,"size":2,"graceMs":0,"limit":"1/h,bucket=2","key":"api.test","label":""},"offsetMs":0,"seenAt":1767225600000,"used":2,"until":1767232800000,"anchor":1767225600000,"floor":1767229200000,"carried":0,"carriedUntil":0,"total":2,"claims":[]}',1767232800000.0);
INSERT INTO "counters" VALUES('api','fixed|86400000||||host|api.test','{"counter":{"id":"fixed|86400000||||host|api.test","kind":"fixed","count":2,"periodMs":86400000,"size":1,"graceMs":0,"limit":"2/day,fixed","key":"api.test","label":""},"offsetMs":0,"seenAt":1767225600000,"used":2,"until":1767312000000,"anchor":1767225600000,"floor":1767312000000,"carried":0,"carriedUntil":0,"total":2,"claims":[]}',1767312000000.0);
INSERT INTO "counters" VALUES('api','gap|3600000||||host|api.test','{"counter":{"id":"gap|3600000||||host|api.test","kind":"gap","count":2,"periodMs":3600000,"size":2,"graceMs":0,"limit":"2/h","key":"api.test","label":""},"offsetMs":0,"seenAt":1767225600000,"used":2,"until":1767229200000,"anchor":1767225600000,"floor":1767227400000,"carried":0,"carriedUntil":0,"total":2,"claims":[]}',1767229200000.0);
INSERT INTO "counters" VALUES('api','sliding|3600000||||host|api.test','{"counter":{"id":"sliding|3600000||||host|api.test","kind":"sliding","count":2,"periodMs":3600000,"size":2,"graceMs":0,"limit":"2/h","key":"api.test","label":""},"offsetMs":0,"seenAt":1767225600000,"used":2,"until":1767229200000,"anchor":-1,"floor":0,"carried":0,"carriedUntil":0,"total":2,"claims":[]}',1767229200000.0);
CREATE TABLE starts (
    name TEXT NOT NULL, id TEXT NOT NULL, at REAL NOT NULL, cost REAL NOT NULL, copies INTEGER NOT NULL,
    PRIMARY KEY (name, id, at, cost)
  ) WITHOUT ROWID;
INSERT INTO "starts" VALUES('api','sliding|3600000||||host|api.test',1767225600000.0,1.0,2);
CREATE INDEX counters_by_expiry ON counters (expires_at);
COMMIT;
