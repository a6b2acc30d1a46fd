mod fates;
mod lineage;
