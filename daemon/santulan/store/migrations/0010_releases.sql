-- The release that calculated each run, so that a later release can say which of its corrections apply.
alter table runs add column release text not null default '0.1.0';
