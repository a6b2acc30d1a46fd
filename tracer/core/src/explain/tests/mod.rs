mod deaths;
mod fates;
mod lineage;
