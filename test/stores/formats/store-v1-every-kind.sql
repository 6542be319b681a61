PRAGMA journal_mode = WAL;
PRAGMA application_id = 1953002095;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE counters (
    name TEXT NOT NULL, id TEXT NOT NULL, tally TEXT NOT NULL, expires_at REAL NOT NULL, PRIMARY KEY (name, id)
  ) WITHOUT ROWID;
INSERT INTO "counters" VALUES('api','bucket|3600000|||||','{"counter":{"id":"bucket|3600000|||||","kind":"bucket","count":2,"periodMs":3600000,"size":3,"graceMs":0,"limit":"2/h,bucket=3","key":"","label":""},"offsetMs":0,"seenAt":1767227399400,"used":2.001444444444444,"until":1767231002000,"anchor":1767227401400,"floor":1767229202000,"carried":0,"carriedUntil":0,"total":3,"claims":[{"owner":"a","since":1767227399400,"cost":1,"until":1767227402400}]}',1767231002000.0);
INSERT INTO "counters" VALUES('api','bucket|7200000|||||','{"counter":{"id":"bucket|7200000|||||","kind":"bucket","count":1,"periodMs":7200000,"size":9,"graceMs":0,"limit":"1/2h,bucket=9","key":"","label":""},"offsetMs":0,"seenAt":1767227399400,"used":1.750361111111111,"until":1767240002000,"anchor":1767226260300,"floor":1767232802000,"carried":0,"carriedUntil":0,"total":2,"claims":[]}',1767240002000.0);
INSERT INTO "counters" VALUES('api','bucket|7200000||||||4|2','{"counter":{"id":"bucket|7200000||||||4|2","kind":"bucket","count":4,"periodMs":7200000,"size":2,"graceMs":0,"limit":"4/2h,bucket=2","key":"","label":""},"offsetMs":0,"seenAt":1767227399400,"used":1.0014444444444444,"until":1767229202000,"anchor":1767226260300,"floor":1767227402000,"carried":0,"carriedUntil":0,"total":2,"claims":[{"owner":"a","since":1767227399400,"cost":1,"until":1767227402400}]}',1767229202000.0);
INSERT INTO "counters" VALUES('api','fixed|1800000|||||','{"counter":{"id":"fixed|1800000|||||","kind":"fixed","count":4,"periodMs":1800000,"size":1,"graceMs":0,"limit":"4/30m,fixed","key":"","label":""},"offsetMs":0,"seenAt":1767227399400,"used":4,"until":1767227402000,"anchor":1767225602000,"floor":1767227400000,"carried":2,"carriedUntil":1767229201400,"total":4,"claims":[]}',1767229201400.0);
INSERT INTO "counters" VALUES('api','fixed|86400000||a%7Cb|||','{"counter":{"id":"fixed|86400000||a%7Cb|||","kind":"fixed","count":2,"periodMs":86400000,"size":1,"graceMs":0,"limit":"2/day,fixed,label=a|b","key":"","label":"a|b"},"offsetMs":0,"seenAt":1767227399400,"used":2,"until":1767312002000,"anchor":1767225602000,"floor":1767312000000,"carried":0,"carriedUntil":0,"total":2,"claims":[{"owner":"a","since":1767227399400,"cost":1,"until":1767227402400}]}',1767312002000.0);
INSERT INTO "counters" VALUES('api','gap|3600000||burst|||','{"counter":{"id":"gap|3600000||burst|||","kind":"gap","count":6,"periodMs":3600000,"size":3,"graceMs":0,"limit":"6/h,label=burst","key":"","label":"burst"},"offsetMs":0,"seenAt":1767227399400,"used":2,"until":1767228601400,"anchor":1767227401400,"floor":1767228001400,"carried":0,"carriedUntil":0,"total":2,"claims":[]}',1767228601400.0);
INSERT INTO "counters" VALUES('api','gap|3600000||grid|||','{"counter":{"id":"gap|3600000||grid|||","kind":"gap","count":6,"periodMs":3600000,"size":1,"graceMs":20,"limit":"6/h,label=grid","key":"","label":"grid"},"offsetMs":0,"seenAt":1767227399400,"used":1,"until":1767227999400,"anchor":1767227399400,"floor":0,"carried":0,"carriedUntil":0,"total":1,"claims":[{"owner":"a","since":1767227399400,"cost":1,"until":1767227402400}]}',1767227999420.0);
INSERT INTO "counters" VALUES('api','gap|3600000|||||','{"counter":{"id":"gap|3600000|||||","kind":"gap","count":6,"periodMs":3600000,"size":1,"graceMs":0,"limit":"6/h","key":"","label":""},"offsetMs":0,"seenAt":1767227399400,"used":1,"until":1767228001400,"anchor":1767227401400,"floor":0,"carried":0,"carriedUntil":0,"total":1,"claims":[{"owner":"a","since":1767227399400,"cost":1,"until":1767227402400}]}',1767228001400.0);
INSERT INTO "counters" VALUES('api','pause|http://api.test','{"counter":{"id":"pause|http://api.test","kind":"pause","count":1,"periodMs":1,"size":1,"graceMs":0,"limit":"pause","key":"api.test","label":""},"offsetMs":60000,"seenAt":1767227399400,"used":0,"until":1767228599400,"anchor":-1,"floor":0,"carried":0,"carriedUntil":0,"total":0,"claims":[]}',1767228539400.0);
INSERT INTO "counters" VALUES('api','sliding|3600000|tokens||||','{"counter":{"id":"sliding|3600000|tokens||||","kind":"sliding","count":100,"periodMs":3600000,"size":1,"graceMs":0,"limit":"100/h,cost=tokens","key":"","label":""},"offsetMs":0,"seenAt":1767227399400,"used":50,"until":1767231001400,"anchor":-1,"floor":0,"carried":0,"carriedUntil":0,"total":50,"claims":[]}',1767231001400.0);
INSERT INTO "counters" VALUES('api','sliding|3600000||burst|||','{"counter":{"id":"sliding|3600000||burst|||","kind":"sliding","count":6,"periodMs":3600000,"size":3,"graceMs":0,"limit":"6/h,label=burst","key":"","label":"burst"},"offsetMs":0,"seenAt":1767227399400,"used":4,"until":1767231001400,"anchor":-1,"floor":0,"carried":0,"carriedUntil":0,"total":4,"claims":[]}',1767231001400.0);
INSERT INTO "counters" VALUES('api','sliding|3600000||grid|||','{"counter":{"id":"sliding|3600000||grid|||","kind":"sliding","count":6,"periodMs":3600000,"size":1,"graceMs":0,"limit":"6/h,label=grid","key":"","label":"grid"},"offsetMs":0,"seenAt":1767227399400,"used":3,"until":1767231001400,"anchor":-1,"floor":0,"carried":0,"carriedUntil":0,"total":3,"claims":[]}',1767231001400.0);
INSERT INTO "counters" VALUES('api','sliding|3600000||||host|api.test','{"counter":{"id":"sliding|3600000||||host|api.test","kind":"sliding","count":3,"periodMs":3600000,"size":1,"graceMs":0,"limit":"3/h,per=host","key":"api.test","label":""},"offsetMs":0,"seenAt":1767227399400,"used":3,"until":1767231001400,"anchor":-1,"floor":0,"carried":0,"carriedUntil":0,"total":3,"claims":[{"owner":"a","since":1767227399400,"cost":1,"until":1767227402400}]}',1767231001400.0);
INSERT INTO "counters" VALUES('api','sliding|3600000|||||','{"counter":{"id":"sliding|3600000|||||","kind":"sliding","count":6,"periodMs":3600000,"size":1,"graceMs":0,"limit":"6/h","key":"","label":""},"offsetMs":0,"seenAt":1767227399400,"used":3,"until":1767231001400,"anchor":-1,"floor":0,"carried":0,"carriedUntil":0,"total":3,"claims":[]}',1767231001400.0);
INSERT INTO "counters" VALUES('api','sliding|7200000||rule|0123456789ab||','{"counter":{"id":"sliding|7200000||rule|0123456789ab||","kind":"sliding","count":5,"periodMs":7200000,"size":1,"graceMs":0,"limit":"5/2h,label=rule","key":"","label":"rule"},"offsetMs":0,"seenAt":1767227399400,"used":4,"until":1767234601400,"anchor":-1,"floor":0,"carried":0,"carriedUntil":0,"total":4,"claims":[]}',1767234601400.0);
CREATE TABLE starts (
    name TEXT NOT NULL, id TEXT NOT NULL, at REAL NOT NULL, cost REAL NOT NULL, copies INTEGER NOT NULL,
    PRIMARY KEY (name, id, at, cost)
  ) WITHOUT ROWID;
INSERT INTO "starts" VALUES('api','sliding|3600000|tokens||||',1767225602000.0,12.5,1);
INSERT INTO "starts" VALUES('api','sliding|3600000|tokens||||',1767226260300.0,12.5,1);
INSERT INTO "starts" VALUES('api','sliding|3600000|tokens||||',1767227401400.0,12.5,2);
INSERT INTO "starts" VALUES('api','sliding|3600000||burst|||',1767225602000.0,1.0,1);
INSERT INTO "starts" VALUES('api','sliding|3600000||burst|||',1767226260300.0,1.0,1);
INSERT INTO "starts" VALUES('api','sliding|3600000||burst|||',1767227401400.0,1.0,2);
INSERT INTO "starts" VALUES('api','sliding|3600000||grid|||',1767225602000.0,1.0,1);
INSERT INTO "starts" VALUES('api','sliding|3600000||grid|||',1767226260300.0,1.0,1);
INSERT INTO "starts" VALUES('api','sliding|3600000||grid|||',1767227401400.0,1.0,1);
INSERT INTO "starts" VALUES('api','sliding|3600000||||host|api.test',1767225602000.0,1.0,1);
INSERT INTO "starts" VALUES('api','sliding|3600000||||host|api.test',1767226260300.0,1.0,1);
INSERT INTO "starts" VALUES('api','sliding|3600000||||host|api.test',1767227401400.0,1.0,1);
INSERT INTO "starts" VALUES('api','sliding|3600000|||||',1767225602000.0,1.0,1);
INSERT INTO "starts" VALUES('api','sliding|3600000|||||',1767226260300.0,1.0,1);
INSERT INTO "starts" VALUES('api','sliding|3600000|||||',1767227401400.0,1.0,1);
INSERT INTO "starts" VALUES('api','sliding|7200000||rule|0123456789ab||',1767225602000.0,1.0,1);
INSERT INTO "starts" VALUES('api','sliding|7200000||rule|0123456789ab||',1767226260300.0,1.0,1);
INSERT INTO "starts" VALUES('api','sliding|7200000||rule|0123456789ab||',1767227401400.0,1.0,2);
CREATE INDEX counters_by_expiry ON counters (expires_at);
COMMIT;
