<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>
<qgis hasScaleBasedVisibilityFlag="0" styleCategories="AllStyleCategories" minScale="1e+08" maxScale="0" version="3.22.16-Białowieża">
  <flags>
    <Identifiable>1</Identifiable>
    <Removable>1</Removable>
    <Searchable>1</Searchable>
    <Private>0</Private>
  </flags>
  <temporal fetchMode="0" mode="0" enabled="0">
    <fixedRange>
      <start></start>
      <end></end>
    </fixedRange>
  </temporal>
  <customproperties>
    <Option type="Map">
      <Option name="gw_toolbox/result" type="QString" value="{&quot;version&quot;: 2, &quot;bands&quot;: [{&quot;band&quot;: 2, &quot;title&quot;: &quot;Coefficient: x1&quot;, &quot;low&quot;: -1.2198584270387258, &quot;high&quot;: 0.9193329620897456, &quot;classes&quot;: [{&quot;low&quot;: -Infinity, &quot;high&quot;: -0.8, &quot;colour&quot;: &quot;#2166ac&quot;, &quot;label&quot;: &quot;below \u22120.8&quot;}, {&quot;low&quot;: -0.8, &quot;high&quot;: -0.4, &quot;colour&quot;: &quot;#4393c3&quot;, &quot;label&quot;: &quot;\u22120.8 to \u22120.4&quot;}, {&quot;low&quot;: -0.4, &quot;high&quot;: 0.0, &quot;colour&quot;: &quot;#92c5de&quot;, &quot;label&quot;: &quot;\u22120.4 to 0&quot;}, {&quot;low&quot;: 0.0, &quot;high&quot;: 0.4, &quot;colour&quot;: &quot;#f4a582&quot;, &quot;label&quot;: &quot;0 to 0.4&quot;}, {&quot;low&quot;: 0.4, &quot;high&quot;: 0.8, &quot;colour&quot;: &quot;#d6604d&quot;, &quot;label&quot;: &quot;0.4 to 0.8&quot;}, {&quot;low&quot;: 0.8, &quot;high&quot;: Infinity, &quot;colour&quot;: &quot;#b2182b&quot;, &quot;label&quot;: &quot;0.8 and above&quot;}]}, {&quot;band&quot;: 3, &quot;title&quot;: &quot;Coefficient: x2&quot;, &quot;low&quot;: -0.2684016700309099, &quot;high&quot;: 2.0827801167393343, &quot;classes&quot;: [{&quot;low&quot;: -Infinity, &quot;high&quot;: 0.0, &quot;colour&quot;: &quot;#92c5de&quot;, &quot;label&quot;: &quot;below 0&quot;}, {&quot;low&quot;: 0.0, &quot;high&quot;: 0.6, &quot;colour&quot;: &quot;#f4a582&quot;, &quot;label&quot;: &quot;0 to 0.6&quot;}, {&quot;low&quot;: 0.6, &quot;high&quot;: 1.2, &quot;colour&quot;: &quot;#d6604d&quot;, &quot;label&quot;: &quot;0.6 to 1.2&quot;}, {&quot;low&quot;: 1.2, &quot;high&quot;: Infinity, &quot;colour&quot;: &quot;#b2182b&quot;, &quot;label&quot;: &quot;1.2 and above&quot;}]}, {&quot;band&quot;: 1, &quot;title&quot;: &quot;Coefficient: intercept&quot;, &quot;low&quot;: 2.2855961446302295, &quot;high&quot;: 4.88722551429581, &quot;classes&quot;: [{&quot;low&quot;: -Infinity, &quot;high&quot;: 2.5, &quot;colour&quot;: &quot;#fdd0b5&quot;, &quot;label&quot;: &quot;below 2.5&quot;}, {&quot;low&quot;: 2.5, &quot;high&quot;: 3.0, &quot;colour&quot;: &quot;#f4a582&quot;, &quot;label&quot;: &quot;2.5 to 3&quot;}, {&quot;low&quot;: 3.0, &quot;high&quot;: 3.5, &quot;colour&quot;: &quot;#e4785c&quot;, &quot;label&quot;: &quot;3 to 3.5&quot;}, {&quot;low&quot;: 3.5, &quot;high&quot;: 4.0, &quot;colour&quot;: &quot;#a81529&quot;, &quot;label&quot;: &quot;3.5 to 4&quot;}, {&quot;low&quot;: 4.0, &quot;high&quot;: Infinity, &quot;colour&quot;: &quot;#67001f&quot;, &quot;label&quot;: &quot;4 and above&quot;}]}]}"/>
      <Option name="identify/format" type="QString" value="Value"/>
    </Option>
  </customproperties>
  <pipe-data-defined-properties>
    <Option type="Map">
      <Option name="name" type="QString" value=""/>
      <Option name="properties"/>
      <Option name="type" type="QString" value="collection"/>
    </Option>
  </pipe-data-defined-properties>
  <pipe>
    <provider>
      <resampling enabled="false" maxOversampling="2" zoomedInResamplingMethod="nearestNeighbour" zoomedOutResamplingMethod="nearestNeighbour"/>
    </provider>
    <rasterrenderer opacity="1" alphaBand="-1" classificationMax="0.919332962089746" type="singlebandpseudocolor" nodataColor="" band="2" classificationMin="-1.219858427038726">
      <minMaxOrigin>
        <limits>None</limits>
        <extent>WholeRaster</extent>
        <statAccuracy>Estimated</statAccuracy>
        <cumulativeCutLower>0.02</cumulativeCutLower>
        <cumulativeCutUpper>0.98</cumulativeCutUpper>
        <stdDevFactor>2</stdDevFactor>
      </minMaxOrigin>
      <rastershader>
        <colorrampshader clip="0" labelPrecision="6" classificationMode="1" maximumValue="0.91933296208974558" colorRampType="DISCRETE" minimumValue="-1.2198584270387258">
          <item label="below −0.8" color="#2166ac" value="-0.8" alpha="255"/>
          <item label="−0.8 to −0.4" color="#4393c3" value="-0.4" alpha="255"/>
          <item label="−0.4 to 0" color="#92c5de" value="0" alpha="255"/>
          <item label="0 to 0.4" color="#f4a582" value="0.4" alpha="255"/>
          <item label="0.4 to 0.8" color="#d6604d" value="0.8" alpha="255"/>
          <item label="0.8 and above" color="#b2182b" value="inf" alpha="255"/>
          <rampLegendSettings maximumLabel="" direction="0" suffix="" minimumLabel="" orientation="2" useContinuousLegend="1" prefix="">
            <numericFormat id="basic">
              <Option type="Map">
                <Option name="decimal_separator" type="QChar" value=""/>
                <Option name="decimals" type="int" value="6"/>
                <Option name="rounding_type" type="int" value="0"/>
                <Option name="show_plus" type="bool" value="false"/>
                <Option name="show_thousand_separator" type="bool" value="true"/>
                <Option name="show_trailing_zeros" type="bool" value="false"/>
                <Option name="thousand_separator" type="QChar" value=""/>
              </Option>
            </numericFormat>
          </rampLegendSettings>
        </colorrampshader>
      </rastershader>
    </rasterrenderer>
    <brightnesscontrast contrast="0" gamma="1" brightness="0"/>
    <huesaturation colorizeOn="0" invertColors="0" colorizeGreen="128" colorizeStrength="100" grayscaleMode="0" saturation="0" colorizeBlue="128" colorizeRed="255"/>
    <rasterresampler maxOversampling="2"/>
    <resamplingStage>resamplingFilter</resamplingStage>
  </pipe>
  <blendMode>0</blendMode>
</qgis>
