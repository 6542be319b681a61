CREATE TABLE notes1 (
    name TEXT NOT NULL, topic TEXT NOT NULL, key TEXT NOT NULL, text TEXT NOT NULL,
    written_at REAL NOT NULL, expires_at REAL NOT NULL, UNIQUE (name, topic, key)
  );
CREATE INDEX notes1_by_expiry ON notes1 (expires_at);
INSERT INTO notes1 VALUES('api','{a} 100%','gone','{}',1767225600000.0,1767225601000.0);
INSERT INTO notes1 VALUES('api','{a} 100%','kept','{"left": 7}',1767225600000.0,1767229200000.0);
