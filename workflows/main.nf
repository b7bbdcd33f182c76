// One task per run, gathered into fit, export and report.
//
//     nextflow run workflows/main.nf --data DATA_DIR --study study.yaml --out OUT
//
// Each task fills a cache of its own. Caches are keyed by content, so copying merges them.
// Names reach the scripts as environment variables, and so stay text.

params.data = null
params.study = null
params.out = 'results'

process MESH {
    cache false  // lists the runs anew each time
    memory 4.GB
    time 20.m

    input:
    path 'data'
    path 'study'
    env 'CONFIG'

    output:
    path 'out/work', emit: cache
    path 'units.txt', emit: units

    script:
    '''
    fcpca mesh data -c "study/$CONFIG" -o out
    fcpca check data -c "study/$CONFIG" -o out --inputs > inputs.tsv
    tail -n +2 inputs.tsv | cut -f 1 | grep . | uniq > units.txt
    '''
}

process CONNECT {
    memory 2.GB
    time 15.m

    input:
    path 'data'
    path 'study'
    env 'CONFIG'
    path 'meshed'
    env 'UNIT'

    output:
    path 'out/work'

    script:
    '''
    mkdir out
    cp -RL meshed out/work
    fcpca connect data -c "study/$CONFIG" -o out --jobs 1 --unit="$UNIT"
    # The gather needs only the maps.
    if [ -d out/work/connect ]; then rm -r out/work/sample; fi
    '''
}

process GATHER {
    cpus 2
    memory 8.GB
    time 2.h
    publishDir params.out, mode: 'copy', saveAs: { name -> name - 'results/' }

    input:
    path 'data'
    path 'study'
    env 'CONFIG'
    path 'caches/work*'

    output:
    path 'results/*'

    script:
    '''
    mkdir -p results/work
    for cache in caches/*; do cp -RL "$cache/." results/work; done
    fcpca run data -c "study/$CONFIG" -o results
    fcpca clean -o results
    '''
}

workflow {
    if (!params.data || !params.study) {
        error 'Give --data DATA_DIR and --study CONFIG.'
    }
    def data = file(params.data, checkIfExists: true)
    def study = file(params.study, checkIfExists: true)

    // The config's whole folder is staged, since its paths are relative to it.
    MESH(data, study.parent, study.name)
    def units = MESH.out.units.splitText().map { line -> line.trim() }
    CONNECT(data, study.parent, study.name, MESH.out.cache, units)
    GATHER(data, study.parent, study.name, CONNECT.out.collect())
}
